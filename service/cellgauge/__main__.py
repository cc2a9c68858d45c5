from cellgauge.cli.main import main

main()
