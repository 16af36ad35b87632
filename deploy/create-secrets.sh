#!/bin/sh
# Creates the tokens and the TLS certificate for compose.yaml and kubernetes/. Existing files are kept.
#
# Usage: deploy/create-secrets.sh [DNS:NAME | IP:ADDRESS]...
# The arguments are extra subject alternative names. The output directory is $SECRETS_DIR (default: deploy/secrets).
set -eu

directory=${SECRETS_DIR:-$(dirname "$0")/secrets}
mkdir -p "$directory/cluster"
cd "$directory"
# Only the owner can access the directory. The files stay readable, because containers mount them individually.
chmod 700 .
umask 022

create_token() {
    [ -s "$1" ] || echo "$(openssl rand -hex 24)${2:+ $2}" > "$1"
}

create_token write-tokens name=admin
for file in service-token metrics-token nats-token grafana-password cluster/password; do
    create_token $file
done

[ -s tls.crt ] && exit

names=DNS:lotwise,DNS:localhost,IP:127.0.0.1
for service in console planner mrp lotsizing smoothing reporting nats; do
    names=$names,DNS:$service,DNS:lotwise-$service
done
for index in 0 1 2; do
    names=$names,DNS:lotwise-nats-$index.lotwise-nats-peers
done
for name; do
    names=$names,$name
done

create_certificate() {
    openssl req -x509 -config /dev/null -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 825 "$@"
}

# The CA's key is deleted after one signature, so ca.crt can validate only this certificate.
trap 'rm -f ca.key' EXIT
create_certificate -subj "/CN=lotwise CA" -keyout ca.key -out ca.crt \
    -addext basicConstraints=critical,CA:TRUE -addext keyUsage=critical,keyCertSign
create_certificate -subj /CN=lotwise -keyout tls.key -out tls.crt -CA ca.crt -CAkey ca.key \
    -addext "subjectAltName=$names" -addext extendedKeyUsage=serverAuth,clientAuth
chmod 644 tls.key
