# From the project's root: docker build -f deploy/Dockerfile -t streamavg .

FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY streamavg streamavg
COPY adapters adapters
ARG EXTRAS=gas,mysql,postgres
RUN python -m venv /opt/streamavg \
 && /opt/streamavg/bin/pip install --no-cache-dir -c constraints.txt ".[$EXTRAS]"

FROM python:3.11-slim-bookworm
COPY --from=build /opt/streamavg /opt/streamavg
RUN useradd --uid 10001 --user-group --no-create-home streamavg && install -d -o streamavg -g streamavg /data
ENV PATH=/opt/streamavg/bin:$PATH
USER 10001:10001
# The model, with the store and the state folder beside it.
WORKDIR /data
VOLUME /data
ENTRYPOINT ["streamavg"]
CMD ["run", "plant.toml"]
