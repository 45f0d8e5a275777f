"""What `gpu-echo verify` and `gpu-echo bench` run."""
