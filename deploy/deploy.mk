.PHONY: test-image

test-image: ## Build the image with buildah and serve requests from it; needs root
	deploy/test-image.sh
