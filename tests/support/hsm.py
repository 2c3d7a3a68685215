"""A tape system for `hsm_command` that is a directory, driven by a shell script as a site would write one."""

from pathlib import Path

# A file in STORE/faults named after a verb replaces that verb.
_SCRIPT = """#!/bin/sh
verb=$1 key=$2 file=$3
echo "$verb $key" >> "$STORE/log"
[ -e "$STORE/faults/$verb" ] && . "$STORE/faults/$verb"
[ "$verb" = archive ] || [ -e "$STORE/tape/$key" ] || exit 66
case $verb in
archive) cp "$file" "$STORE/tape/$key" ;;
recall) cp "$STORE/tape/$key" "$file" ;;
remove) rm "$STORE/tape/$key" ;;
locate) echo "volume=V1"; echo "position=$(grep -n "archive $key" "$STORE/log" | head -1 | cut -d: -f1)" ;;
esac
"""


class ScriptedTape:
    def __init__(self, directory):
        self.directory = Path(directory) / "hsm"
        self.root, self.tape = self.directory / "root", self.directory / "tape"
        for path in (self.root, self.tape, self.directory / "faults"):
            path.mkdir(parents=True)
        self.script = self.directory / "hsm"
        self.script.write_text(_SCRIPT)
        self.script.chmod(0o755)

    def options(self, **changes):
        moving = {verb: [str(self.script), verb, "{key}", "{file}", "{path}"] for verb in ("archive", "recall")}
        others = {verb: [str(self.script), verb, "{key}"] for verb in ("remove", "locate")}
        own = {"root": str(self.root), "cache_size": "100 MB", "environment": {"STORE": str(self.directory)}}
        return {**own, **moving, **others, **changes}

    def inject(self, verb, shell):
        """Run `shell` before the verb, or with None no longer."""
        path = self.directory / "faults" / verb
        path.unlink() if shell is None else path.write_text(shell)

    def calls(self, verb):
        log = self.directory / "log"
        return sum(line.startswith(verb) for line in log.read_text().splitlines()) if log.exists() else 0
