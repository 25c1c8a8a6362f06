"""The loops that sample (one chain, replicas, umbrella windows), and what they share."""
