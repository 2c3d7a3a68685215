from srmgw.cli.main import main

main(prog_name="srmgw")
