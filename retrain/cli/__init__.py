"""The commands. They parse, call the public API and print. It loads on first use, which keeps --help quick."""
