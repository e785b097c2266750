from hlsframework.cli import main

main(prog_name="hls")
