"""One thin file for each command. Nothing else imports this package."""
