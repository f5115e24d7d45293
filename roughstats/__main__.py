from roughstats.cli.main import main

main()
