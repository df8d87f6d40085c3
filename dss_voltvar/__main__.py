from dss_voltvar.cli import main

main()
