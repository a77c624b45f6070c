# Sourced by tools/demo and tools/test: makes or reuses .venv, with the extras in $1.
prepare_venv() {
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || {
        echo "streamdoa needs python3 3.11 or later" >&2
        exit 1
    }
    stamp="$root/.venv/installed-${1:-core}"
    wanted="$root $(cksum < "$root/pyproject.toml")"
    if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ] || ! "$root/.venv/bin/python" -c '' 2>/dev/null; then
        echo "Installing into $root/.venv" >&2
        python3 -m venv "$root/.venv"
        "$root/.venv/bin/python" -m pip install --quiet --editable "$root${1:+[$1]}" >&2
        echo "$wanted" > "$stamp"
    fi
}
