"""What every protocol builds on. Read `config` first."""
