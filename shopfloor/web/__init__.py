"""The console and the HTTP API. Only `config` is loaded by a daemon without `[http]`."""
