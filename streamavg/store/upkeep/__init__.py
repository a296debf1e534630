"""Looking after a store: backups, checks, the lock, retention and the audit trail."""
