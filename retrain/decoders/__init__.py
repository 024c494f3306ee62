"""All that a decoder needs beside its table: settings, configuration, and input in the table's spelling."""
