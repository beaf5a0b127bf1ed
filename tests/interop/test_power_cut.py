"""The power of a virtual machine is cut while the history is written to its disk."""

import itertools
import json
import os
import subprocess

from support.paths import BINARY, TOOLS
from support.programs import run

# Each tag's value is the seconds since the start.
PROFILE = "version: 1\ntags:\n" + "".join(f"  t{n}: {{ expr: 'total(1, 1s)' }}\n" for n in range(50))
SECONDS = [11, 13, 0]

# The reset key of the kernel writes nothing back, and ends QEMU.
GUEST = """
set -e
ask() { curl --silent --fail "http://127.0.0.1:8080/api/v1/$1"; }
mount -t ext4 /dev/vda /mnt
"$0" run "$1" --state-dir /mnt/state 2>/dev/null &
until seen=$(ask tags/t0) && [[ $seen =~ \\"value\\":([0-9]+) ]] && ((BASH_REMATCH[1] >= $2)); do sleep 0.2; done
echo "[$(ask history/t0), $(ask events?match=history), $(ask tags/t0)]"
echo b >/proc/sysrq-trigger
"""


def test_a_power_cut_loses_at_most_five_seconds_and_never_the_database(tmp_path):
    disk, profile = tmp_path / "disk", tmp_path / "plant.yaml"
    profile.write_text(PROFILE)
    run("/usr/sbin/mkfs.ext4", "-q", disk, "64M")
    seen = []
    for seconds in SECONDS:
        command = [TOOLS / "with-socketcan", "bash", "-c", GUEST, BINARY, profile, str(seconds)]
        variables = os.environ | {"VM_DISK": str(disk), "VM_SECONDS": "300"}
        guest = subprocess.run(command, env=variables, capture_output=True, text=True, check=False)
        assert guest.stdout.startswith("["), guest
        history, journal, tag = json.loads(guest.stdout)
        assert not [event for event in journal["events"] if "damaged" in event["message"]]
        values = [sample["value"] for sample in history["samples"]]
        assert values.count(None) >= len(seen)
        numbers = [value for value in values if value is not None]
        kept = [before for before, after in itertools.pairwise(numbers) if after < before]
        lost = [last - value for last, value in zip(seen, kept, strict=True)]
        assert all(seconds <= 5 for seconds in lost), lost
        seen.append(tag["value"])
    print(f"seconds lost: {lost}")
