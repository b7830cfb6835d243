"""Print the lowest version of each dependency that settings.ini allows, as constraints for pip.

python tools/lowest.py > lowest.txt
"""

import re
from configparser import ConfigParser
from pathlib import Path

if __name__ == "__main__":
    settings = ConfigParser(interpolation=None)
    settings.read(Path(__file__).parents[1] / "settings.ini", encoding="utf-8")
    for key, needs in settings["DEFAULT"].items():
        if key == "requirements" or (key.startswith("extra_") and key != "extra_dev"):
            for name, version in re.findall(r"([\w-]+)(?:\[\w+\])?>=([\d.]+)", needs):
                print(f"{name}=={version}")
