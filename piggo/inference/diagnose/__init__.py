"""What explains an estimate afterwards. It changes none."""
