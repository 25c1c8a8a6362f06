"""What several test files share: small systems, the harness, and ways to run things."""
