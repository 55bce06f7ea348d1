# One server to try things on, with no tokens, reachable from this machine only:
#
#   docker compose --file deploy/compose.yaml up
#   tamarack load demo/survey --split plot --server http://127.0.0.1:7425
name: tamarack
services:
  tamarack:
    image: tamarack:0.1.0
    build:
      context: ..
      dockerfile: deploy/Containerfile
    command: [serve, --db=/data, "--listen=0.0.0.0:7425", --allow-anonymous]
    ports: ["127.0.0.1:7425:7425"]
    volumes: ["data:/data"]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
volumes:
  data:
