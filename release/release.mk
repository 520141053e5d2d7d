# Checks for a release, too slow for `make test`. docs/releasing.md says what each proves.

CONTRACT := release/contract.binpb

.PHONY: lint-contract freeze-contract

lint-proto: lint-contract

lint-contract: $(VENV)/.extra-lint
	$(BIN)/buf breaking --against $(CONTRACT)

freeze-contract: $(VENV)/.extra-lint ## Record proto/ as the released contract
	$(BIN)/buf build --exclude-source-info --output $(CONTRACT)
