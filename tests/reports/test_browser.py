"""The report in a real browser: on a desktop, on a phone and in print."""

import html
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from fitting_helpers import quiet_fit

import lifezoo as lz

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(BROWSER is None, reason="chromium is not installed (apt-get install chromium)"),
]

SCREENS = {"desktop": (1280, 720), "phone": (375, 667), "print": (658, 986)}
"""In CSS pixels. The last is A4 within the page's margins."""

# The report allows no scripts, so a page around it takes the measurements.
MEASURING = """<body><pre id="found"></pre>{frames}<script>
onload = () => {{
  const found = {{}};
  for (const frame of document.querySelectorAll("iframe")) {{
    const page = frame.contentDocument, box = each => each.getBoundingClientRect();
    found[frame.name] = {{
      width: page.documentElement.clientWidth,
      rightmost: Math.max(page.documentElement.scrollWidth, ...[...page.querySelectorAll("*")].map(e => box(e).right)),
      answer: box(page.querySelector(".asked")).bottom,
      warning: Math.max(0, ...[...page.querySelectorAll(".warnings li:first-child, .failure")].map(e => box(e).top)),
      picture: box(page.querySelector("img")).top,
      broken: [...page.images].filter(each => !each.naturalWidth).length,
      requests: frame.contentWindow.performance.getEntriesByType("resource").map(each => each.name),
      sources: [...page.querySelectorAll("[src], [href]")].map(each => (each.src || each.href).slice(0, 5)),
    }};
  }}
  document.getElementById("found").textContent = JSON.stringify(found);
}};
</script>"""


def browse(folder, page, *options):
    offline = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking", "--disable-component-update"]
    command = [
        BROWSER,
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        f"--user-data-dir={folder / 'profile'}",
        *offline,
    ]
    done = subprocess.run([*command, *options, page.as_uri()], capture_output=True, text=True, timeout=120, check=True)
    return done.stdout


def measured(path):
    printed = path.with_name("print.html")
    printed.write_text(
        path.read_text("utf-8").replace("@media screen", "@media speech").replace("@media print", "@media all"), "utf-8"
    )
    frames = "".join(
        f"<iframe name={name} src={(printed if name == 'print' else path).name} width={width} height={height}></iframe>"
        for name, (width, height) in SCREENS.items()
    )
    (around := path.with_name("around.html")).write_text(MEASURING.format(frames=frames))
    dumped = browse(path.parent, around, "--allow-file-access-from-files", "--hide-scrollbars", "--dump-dom")
    return json.loads(html.unescape(re.search('<pre id="found">(.*?)</pre>', dumped)[1]))


def check(path):
    for name, found in measured(path).items():
        height = SCREENS[name][1]
        assert found["rightmost"] <= found["width"] + 1, name
        assert found["answer"] < height and found["warning"] < height - 20 and found["picture"] < 1.5 * height, name
        assert not found["broken"] and set(found["sources"]) == {"data:"}, name
        assert [each for each in found["requests"] if not each.startswith("data:")] == [], name


def test_an_accelerated_test(accelerated, tmp_path):
    at = {"celsius": 40, "volts": 10}
    accelerated.report(tmp_path / "report.html", at=at, survival=20_000, mle=True, flexible=False, time_unit="hours")
    check(tmp_path / "report.html")
    browse(tmp_path, tmp_path / "report.html", f"--print-to-pdf={tmp_path / 'report.pdf'}")
    assert 2 <= len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "report.pdf").read_bytes())) <= 12


def test_a_forecast_with_long_labels_and_a_warning(tmp_path):
    life = 1000 * np.random.default_rng(1).weibull(2, 30)
    labels = ["seal_" + "x" * 70, "wear of the outer bearing race at the drive end"]
    data = lz.LifeData.right_censored(life.clip(max=900), life < 900, cause=np.where(life < 900, labels[0], ""))
    fit = quiet_fit(lz.models.competing_risks(data, causes=labels))
    fit.report(tmp_path / "report.html", forecast=200, cost=1500, losses=lz.losses.Entropy(1), flexible=False)
    check(tmp_path / "report.html")
