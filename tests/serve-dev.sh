# shellcheck shell=bash
# For other scripts to source. It starts a throw-away `valetkey serve --dev` from $VALETKEY_BIN, and sets `scratch`,
# `host` and `admin_host`. When the script ends, so does the broker, and the folder is removed.

scratch=$(mktemp -d)
touch "$scratch/log"
# An empty environment, because the developer's own settings could point at real data.
env -i "$VALETKEY_BIN" serve --dev --data-dir "$scratch/valetkey-data" --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0 \
    2>"$scratch/log" &
broker=$!
trap 'kill "$broker" && wait "$broker" || true; rm -rf "$scratch"' EXIT

for _ in {1..300}; do
    admin_host=$(sed -n 's|.*operator: http://\([0-9.:]*\).*|\1|p' "$scratch/log")
    [[ -z $admin_host ]] || break
    sleep 0.1
done
host=$(sed -n 's|.*ws://\([0-9.:]*\)/ws.*|\1|p' "$scratch/log")
if [[ -z $host ]]; then
    echo "valetkey did not start:" >&2
    cat "$scratch/log" >&2
    exit 1
fi
