"""One reader or writer a format. Readers take bytes: none opens a file that an upload names."""
