from emgraph.cli import main

main()
