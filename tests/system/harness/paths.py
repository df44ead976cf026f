"""What is under test. FRESHET_BUILD and FRESHET_NGINX name another build folder and nginx."""
import os
import shutil
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
BUILD = ROOT / os.environ.get("FRESHET_BUILD", "build")
PROGRAM = BUILD / "freshet"
MODULE = BUILD / "ngx_http_freshet_module.so"
NGINX = os.environ.get("FRESHET_NGINX") or shutil.which("nginx") or "/usr/sbin/nginx"
