"""Writing and reading run and sweep folders. Nothing here imports a runtime."""
