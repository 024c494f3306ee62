"""`python -m retrain`."""

from retrain.cli.main import main

if __name__ == "__main__":
    main()
