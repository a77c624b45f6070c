"""Feed a `Locator` from live nodes or from files, and keep the nodes apart."""
