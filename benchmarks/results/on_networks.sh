# Usage: on_networks.sh FOLDER mobal bench ...
# Runs the command against B-line on CybORG, on each network in FOLDER and on two generated ones.
set -eu
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cp "$1"/*.yaml "$scratch"
shift
cd "$scratch"
for hosts in 20 32; do mobal network --hosts $hosts --seed 0 --out generated-$hosts.yaml >&2; done
printf 'format = 1\nbackend = "cyborg"\nscenario_file = [%s]\n' "$(printf '"%s", ' *.yaml)" > networks.toml
"$@" --suite networks.toml
