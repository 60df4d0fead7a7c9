"""What every part needs from the machine: MPI, memory, threads and a progress bar."""
