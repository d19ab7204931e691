"""What the benchmarks share. Each group's folder has a link to this one, named lib."""
