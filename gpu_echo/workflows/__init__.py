"""One public function for each job. Each takes data in memory or paths, and writes the files that it is asked for."""
