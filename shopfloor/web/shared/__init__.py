"""What the routes share between all clients. Read `context` first."""
