"""Nightrate as a user gets it: installed, away from the checkout, beside modules of the user's own."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import httpx
import pytest

from tests.processes import FENCE

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
FOLDERS = ("nightrate", "flows", "tasks", "models", "expectations", "infra")
UV = shutil.which("uv", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def call(*command, folder, environment=None):
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def uv(*words, folder):
    """From uv's cache if it holds the build backend, as it does after `make install`."""
    if subprocess.run([UV, *words, "--offline"], cwd=folder, capture_output=True, timeout=600).returncode:
        call(UV, *words, folder=folder)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as it is now, committed."""
    assert UV, "uv is missing. make install adds it."
    folder = tmp_path_factory.mktemp("repository")
    for name in (*FOLDERS, "tests"):
        shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    for file in filter(Path.is_file, ROOT.glob("[!.]*")):
        shutil.copy(file, folder)
    shutil.copy(ROOT / ".gitignore", folder)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false")
    for words in (("init",), ("add", "."), (*author, "commit", "-m", "Test")):
        call("git", *words, folder=folder)
    return folder


def install(source, folder):
    """A new environment's folder of packages. It borrows the dependencies of this one."""
    venv.create(folder, symlinks=True)
    uv("pip", "install", "--no-deps", "--python", folder / "bin" / "python", source, folder=folder)
    [packages] = folder.glob("lib/*/site-packages")
    # Python reads no .pth file in a folder that a .pth file adds, so the link to the checkout stays behind.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return packages


@pytest.fixture(scope="module")
def installed(repository, tmp_path_factory):
    """From a wheel, which is built from the source archive."""
    folder = tmp_path_factory.mktemp("wheel")
    uv("build", "--python", sys.executable, "--out-dir", folder / "dist", folder=repository)
    [wheel] = (folder / "dist").glob("*.whl")
    return install(wheel, folder / "venv")


def test_a_git_url_installs_the_same_files_as_the_wheel(repository, installed, tmp_path):
    def files(packages):
        stated = [*packages.glob("*.dist-info/METADATA"), *packages.glob("*.dist-info/entry_points.txt")]
        found = (file for file in (*stated, *packages.glob("nightrate/**/*.*")) if file.suffix != ".pyc")
        return {file.relative_to(packages): file.read_bytes() for file in found}

    from_git = files(install(f"git+{repository.as_uri()}", tmp_path))
    assert Path("nightrate/infra/database/migrations/env.py") in from_git
    assert from_git == files(installed)


def test_the_demo_and_the_page_work_beside_a_users_own_modules(prefect, installed, tmp_path):
    programs, project = installed.parents[2] / "bin", tmp_path / "project"
    project.mkdir()
    for name in FOLDERS[1:]:
        (project / f"{name}.py").write_text(f"raise SystemExit('The user’s own {name}.py was imported.')", "utf-8")
    environment = {**os.environ, "PYTHONPATH": str(FENCE), "NIGHTRATE_HORIZON": "30"}

    paths = call(
        programs / "python", "-c", "import sys; print(*sys.path, sep='\\n')", folder=project, environment=environment
    )
    assert str(ROOT) not in paths.splitlines()
    assert [entry.name for entry in installed.iterdir() if entry.is_dir() and "." not in entry.name] == ["nightrate"]
    assert not [file for file in installed.rglob("*") if file.name.startswith("test_") or file.suffix == ".xz"]

    # With -m, the user's folder comes first on the path.
    demo = call(programs / "python", "-m", "nightrate", "demo", folder=project, environment=environment)
    assert "360 nights priced for 12 properties" in demo

    command = [programs / "nightrate", "review", "--port", "0"]
    with subprocess.Popen(command, cwd=project, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            link = server.stdout.readline().strip()
            with httpx.Client(
                base_url=link.partition("?")[0], follow_redirects=True, timeout=120, trust_env=False
            ) as page:
                today = page.get(link).raise_for_status().text
                tabs = set(re.findall(r'href="(/[a-z]+)"', today))
                assert tabs >= {"/calendar", "/performance", "/history"}
                assert "Marina" in page.get("/calendar").text
                for tab in tabs:
                    assert "<main" in page.get(tab).raise_for_status().text
                for file in (ROOT / "nightrate" / "review" / "static").iterdir():
                    assert page.get(f"/static/{file.name}").content == (installed / file.relative_to(ROOT)).read_bytes()
        finally:
            server.kill()


def test_a_checkout_without_symbolic_links_imports_the_nightly_flow_and_no_llm_client(repository, tmp_path):
    call("git", "-c", "core.symlinks=false", "clone", repository, "checkout", folder=tmp_path)
    checkout = tmp_path / "checkout"
    assert (checkout / "nightrate" / "models").is_file()
    program = (
        "import sys, nightrate.cli, nightrate.flows.nightly as flow; print(nightrate.read.__module__, flow.__file__);"
        "print(*{'openai', 'nightrate.infra.llm'} & sys.modules.keys())"
    )
    printed = call(sys.executable, "-c", program, folder=checkout)
    assert printed.split() == ["nightrate.api", str(checkout / "flows" / "nightly.py")]
