# One image for the operator and the node agent, on amd64 and arm64.
# This stage runs on the target's platform, so that npm picks koffi's binary for it.
FROM node:24-trixie-slim AS build
WORKDIR /src
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN node scripts/bundle.ts /app

# glibc, because the agent loads the host's libnvidia-ml.
FROM gcr.io/distroless/nodejs24-debian13:nonroot
LABEL org.opencontainers.image.title="Tutti" org.opencontainers.image.licenses="Apache-2.0"
ENV PATH=/nodejs/bin NODE_ENV=production
COPY --from=build /app /app
USER 65532:65532
ENTRYPOINT ["node"]
CMD ["--max-semi-space-size=4", "--heap-growing-percent=30", "/app/operator/main.js"]
