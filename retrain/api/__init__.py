"""The public functions and classes. Commands and programs both come in here."""
