"""The charging methods: one module a method, one signature, and one registry."""
