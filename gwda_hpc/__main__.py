from gwda_hpc.cli import main

main()
