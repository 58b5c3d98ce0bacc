{% include "notice" %}
#
# One stage builds every role, and each role's image takes its binary. In the project's folder:
{%- for role in system.roles %}
#   docker build -f deploy/Dockerfile --target role-{{ role.folder }} -t {{ role.label }}:{{ system.tag }} .
{%- endfor %}
ARG BUILD_IMAGE=rust:1-slim-bookworm
ARG BASE_IMAGE=gcr.io/distroless/cc-debian12

FROM ${BUILD_IMAGE} AS build
ARG PROFILE=release
WORKDIR /src
COPY . .
RUN cargo build --profile "$PROFILE" --target-dir /build --bins \
    && built="/build/$(if [ "$PROFILE" = dev ]; then echo debug; else echo "$PROFILE"; fi)" \
    && mkdir /out{% if system.has_journals() %} /empty{% endif %} \
{%- for role in system.roles %}
    && cp "$built/{{ role.binary }}" /out/ \
{%- endfor %}
    && rm -rf /build
{%- for role in system.roles %}

FROM ${BASE_IMAGE} AS role-{{ role.folder }}
COPY --from=build /out/{{ role.binary }} /usr/local/bin/
{%- if role.durable %}
# The journal's folder. A new volume that is mounted here takes its owner.
COPY --from=build --chown=65532:65532 /empty /data
ENV CHORGEN_DATA=/data
{%- endif %}
USER 65532:65532
ENV CHORGEN_LISTEN=0.0.0.0:{{ role.port }} CHORGEN_LOG_FORMAT=json
EXPOSE {{ role.port }}
HEALTHCHECK --interval=5s --timeout=3s --start-period=5s CMD ["/usr/local/bin/{{ role.binary }}", "--probe"]
ENTRYPOINT ["/usr/local/bin/{{ role.binary }}"]
{%- endfor %}
