.PHONY: test-image

test-image: ## Build the image with buildah and run it as process 1; needs root
	deploy/test-image.sh
