{% include "notice" %}
#
#   export CHORGEN_TOKEN=$(openssl rand -hex 32)
#   docker compose -p {{ system.label }} -f deploy/compose.yaml up --build
#
# A variable without a value here is passed on from your environment, if it is set there.
services:
{%- for role in system.roles %}
{%- for suffix in role.suffixes() %}
  "{{ role.folder }}{{ suffix }}":
    image: "{{ role.label }}{{ suffix }}:{{ system.tag }}"
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      target: role-{{ role.folder }}
      args: [BUILD_IMAGE, BASE_IMAGE, PROFILE]
    environment:
      CHORGEN_TOKEN: "${CHORGEN_TOKEN:?set it to a secret that all roles share}"
      CHORGEN_API_TOKEN:
      CHORGEN_LOG:
      CHORGEN_OTLP:
      {%- if role.needs_store %}
      CHORGEN_STORE: "${CHORGEN_STORE:?the replicas of {{ role.folder }} need the URL of a PostgreSQL database}"
      {%- else if role.public || role.durable %}
      CHORGEN_STORE:
      {%- endif %}
      {%- for peer in system.peers(role) %}
      CHORGEN_PEER_{{ peer.variable }}: "{{ peer.compose_urls() }}"
      {%- endfor %}
      {%- for channel in role.channels %}
      CHORGEN_CHANNEL_{{ channel }}:
      CHORGEN_BEARER_{{ channel }}:
      {%- endfor %}
    {%- if role.public && role.replicas == 1 %}
    ports: ["${PUBLISH_ADDRESS:-127.0.0.1}:{{ role.port }}:{{ role.port }}"]
    {%- else if role.public %}
    # Each replica gets a free port: `docker compose ps` shows them.
    ports: ["${PUBLISH_ADDRESS:-127.0.0.1}::{{ role.port }}"]
    {%- endif %}
    healthcheck:
      test: [CMD, "/usr/local/bin/{{ role.binary }}", --probe]
      interval: 5s
      timeout: 3s
      start_period: 5s
    {%- if role.has_volumes() %}
    # A journal has one writer. For more replicas, set `replicas` in chorgen.toml.
    volumes: ["journal-{{ role.folder }}{{ suffix }}:/data"]
    {%- else %}
    deploy:
      replicas: {{ role.replicas }}
    {%- endif %}
    restart: unless-stopped
    stop_grace_period: {{ system.stop_seconds }}s
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
{%- endfor %}
{%- endfor %}
{%- if system.has_volumes() %}
# The journals. `down` keeps them, and `down --volumes` deletes them with every unfinished instance.
volumes:
{%- for role in system.roles %}
{%- if role.has_volumes() %}
{%- for suffix in role.suffixes() %}
  "journal-{{ role.folder }}{{ suffix }}": {}
{%- endfor %}
{%- endif %}
{%- endfor %}
{%- endif %}
