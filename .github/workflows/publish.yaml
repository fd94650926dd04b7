# A tag such as v0.1.0 publishes the image and the chart under the repository's owner.
name: Publish
on:
  push:
    tags: ["v*"]
permissions:
  contents: read
jobs:
  publish:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    permissions:
      contents: read
      packages: write
    env:
      REGISTRY: ghcr.io
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - name: Check that the tag, the package and the chart agree
        run: |
          version="${GITHUB_REF_NAME#v}"
          test "$(jq -r .version package.json)" = "$version"
          test "$(yq .version charts/tutti/Chart.yaml)" = "$version"
          test "$(yq .appVersion charts/tutti/Chart.yaml)" = "$version"
          echo "VERSION=$version" >> "$GITHUB_ENV"
          echo "OWNER=$REGISTRY/${GITHUB_REPOSITORY_OWNER,,}" >> "$GITHUB_ENV"
      - uses: docker/setup-qemu-action@v3
      - uses: docker/setup-buildx-action@v3
      - uses: azure/setup-helm@v4
      - uses: docker/login-action@v3
        with:
          registry: ${{ env.REGISTRY }}
          username: ${{ github.actor }}
          password: ${{ github.token }}
      - name: Publish the image
        uses: docker/build-push-action@v6
        with:
          context: .
          platforms: linux/amd64,linux/arm64
          tags: ${{ env.OWNER }}/tutti:${{ env.VERSION }}
          labels: org.opencontainers.image.source=${{ github.server_url }}/${{ github.repository }}
          provenance: true
          sbom: true
          push: true
      - name: Publish the chart, pointing at that image
        run: |
          yq -i '.image.repository = strenv(OWNER) + "/tutti"' charts/tutti/values.yaml
          helm package charts/tutti
          helm push "tutti-$VERSION.tgz" "oci://$OWNER/charts"
