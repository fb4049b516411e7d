"""Monte Carlo experiments: config, trials, theory columns, report."""
