"""The commands. Each imports its job when it runs, which keeps --help quick."""
