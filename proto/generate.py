"""Compile the protos into the package `lotwise_transport.v1` under the given source root.

protoc would put the code in `lotwise.v1`, which is in a package that no service may import. So the
modules are moved and their imports rewritten. Descriptors keep their names, and reflection shows the protos
as they are written.
"""

import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

PROTO_DIRECTORY = Path(__file__).parent
PLUGIN_DIRECTORY = Path(sys.executable).parent
PACKAGE_IMPORT_PATTERN = re.compile(r"\blotwise\.v1(?= import|\.\w+_pb2)")


def compile_protos(output_directory: Path) -> None:
    proto_paths = sorted(PROTO_DIRECTORY.glob("lotwise/v1/*.proto"))
    service_proto_paths = [
        path for path in proto_paths if re.search(r"^service ", path.read_text("utf-8"), re.MULTILINE)
    ]
    protoc_command = [sys.executable, "-m", "grpc_tools.protoc", f"--proto_path={PROTO_DIRECTORY}"]
    protoc_command += [
        f"--plugin={PLUGIN_DIRECTORY / plugin}" for plugin in ("protoc-gen-mypy", "protoc-gen-mypy_grpc")
    ]
    for source_paths, code_generator, stub_generator in (
        (proto_paths, "python", "mypy"),
        (service_proto_paths, "grpc_python", "mypy_grpc"),
    ):
        output_flags = [
            f"--{code_generator}_out={output_directory}",
            f"--{stub_generator}_out=quiet:{output_directory}",
        ]
        subprocess.run([*protoc_command, *output_flags, *source_paths], check=True)


def generate_package(source_root: Path) -> None:
    source_by_filename = {"__init__.py": '"""Generated from proto/ by `make generate`. Do not edit."""\n'}
    with TemporaryDirectory() as directory:
        compile_protos(Path(directory))
        for module_path in Path(directory, "lotwise", "v1").iterdir():
            source_by_filename[module_path.name] = PACKAGE_IMPORT_PATTERN.sub(
                "lotwise_transport.v1", module_path.read_text("utf-8")
            )

    package_directory = source_root / "lotwise_transport" / "v1"
    package_directory.mkdir(parents=True, exist_ok=True)
    for module_path in package_directory.glob("*.py*"):
        if module_path.name not in source_by_filename:
            module_path.unlink()
    for filename, text in source_by_filename.items():
        (package_directory / filename).write_text(text, "utf-8")


if __name__ == "__main__":
    generate_package(Path(sys.argv[1]))
