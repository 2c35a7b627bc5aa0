#!/bin/sh
# Builds a static binary for each platform, and a .deb for each Linux one.
#
#   build.sh [DIRECTORY]      default: dist
#   PLATFORMS="linux/amd64"   default: Linux and macOS, on amd64 and arm64
#   VERSION=1.2.3             default: from the latest git tag
#   BINARY=FILE               package this file in place of a new build; for one platform
set -eu
umask 022

here=$(cd "$(dirname "$0")" && pwd)
root=$(cd "$here/../../.." && pwd)
out=${1:-$root/dist}
mkdir -p "$out"
out=$(cd "$out" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$root"

# Debian wants a version that begins with a digit, and reads "-" as a revision.
describe() {
	if tag=$(git describe --tags --match 'v[0-9]*' 2>/dev/null); then
		echo "${tag#v}" | sed -E 's/-([0-9]+)-g/+\1.g/; s/-/~/g'
	elif commit=$(git log -1 --format=%cd.%h --date=format:%Y%m%d%H%M%S 2>/dev/null); then
		echo "0.0.0+$commit"
	else
		echo 0.0.0
	fi
}
version=${VERSION:-$(describe)}

deb() { # BINARY ARCHITECTURE
	tree=$work/$2
	mkdir -p "$tree/DEBIAN" "$tree/usr/bin" "$tree/etc/pgbeamd" "$tree/lib/systemd/system" "$tree/usr/share/doc/pgbeamd"
	install -m 755 "$1" "$tree/usr/bin/pgbeamd"
	install -m 640 "$here/pgbeamd.toml" "$tree/etc/pgbeamd/"
	install -m 644 "$here/pgbeamd.service" "$tree/lib/systemd/system/"
	install -m 644 LICENSE "$tree/usr/share/doc/pgbeamd/copyright"
	install -m 644 docs/* "$tree/usr/share/doc/pgbeamd/"
	install -m 755 "$here/debian/postinst" "$here/debian/prerm" "$here/debian/postrm" "$tree/DEBIAN/"
	echo /etc/pgbeamd/pgbeamd.toml >"$tree/DEBIAN/conffiles"
	sed "s/@VERSION@/$version/; s/@ARCHITECTURE@/$2/; s/@SIZE@/$(du -sk "$tree" | cut -f1)/" \
		"$here/debian/control" >"$tree/DEBIAN/control"
	dpkg-deb --root-owner-group -Zgzip -z3 --build "$tree" "$out/pgbeamd_${version}_$2.deb" >/dev/null
	echo "$out/pgbeamd_${version}_$2.deb"
}

for platform in ${PLATFORMS:-linux/amd64 linux/arm64 darwin/amd64 darwin/arm64}; do
	os=${platform%/*}
	architecture=${platform#*/}
	binary=$out/pgbeamd-$os-$architecture
	if [ -n "${BINARY:-}" ]; then
		cp "$BINARY" "$binary"
	else
		CGO_ENABLED=0 GOOS=$os GOARCH=$architecture \
			go build -trimpath -ldflags "-s -w -X main.version=$version" -o "$binary" ./cmd/pgbeamd
	fi
	echo "$binary"
	if [ "$os" != linux ]; then
		continue
	elif command -v dpkg-deb >/dev/null; then
		deb "$binary" "$architecture"
	else
		echo "no .deb for $architecture: dpkg-deb is not installed" >&2
	fi
done
