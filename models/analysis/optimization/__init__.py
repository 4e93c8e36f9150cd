"""Policy design: a compiled engine, designs of experiments, metamodels and their search."""
