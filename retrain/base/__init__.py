"""Arrays, compiled kernels, files and errors: what every other package stands on."""
