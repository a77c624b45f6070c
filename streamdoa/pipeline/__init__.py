"""The one path from messages to results, which live, replayed and offline data all take."""
