# The command behind each file here, and behind our own entries in ../entries.
# Delete a file here and run `make FILE` to measure it again.
# PUBLISHED is a folder with CardiffUni's checkpoints, named b_line.pth and meander.pth.
# MODELS is a folder with the public .pomdp files that the docs name.
# Each file under policies records the command that trained it.
PUBLISHED ?= published
MODELS ?= models
BENCH = mobal bench --json $(FLAGS)
agents = $(addprefix --agent ,$(1))
# Seeds 1 and 2 of a trained baseline. Its shipped policy is seed 0.
seeds = $(foreach seed,1 2,--agent $(1) --option weights=policies/$(1)-$(seed)$(2) --label $(1))
three_seeds = --agent $(1) --label $(1) $(call seeds,$(1),$(2))

.DELETE_ON_ERROR:
.PRECIOUS: ../entries/%.json
all: challenge-others.json robustness-others.json seeds-challenge.json seeds-robustness.json attack-twice.txt \
	floors.txt calibration.txt explained.txt reruns.txt language-model.json concurrency.txt \
	pomdp-files.json simulator-files.txt simulator-no-likelihood.txt \
	$(patsubst suites/%.toml,%.json,$(wildcard suites/*.toml)) \
	speed.txt speed-planner.txt speed-start.txt speed-episodes.txt speed-unseen.txt

# An entry plays its SUITES and any FURTHER attacker. The file that is there lends its description to the new one,
# unless ABOUT gives that. The paper's board needs more episodes than its suite plays by default.
SUITES = challenge robustness adversarial
AGENT = --agent $*
play = mobal bench --suite $(1) $(if $(filter paper,$(1)),--episodes 1000) $(AGENT) --out run $(FLAGS)
about = --$(1) "$$(python -c "import json; print(json.load(open('$@'))['$(subst -,_,$(1))'])")"
ABOUT = $(foreach key,description source training-steps,$(call about,$(key)))
untrained = --description "$(1)" --source "mobal-gym, docs/$(2).md" --training-steps 0
../entries/mobal.json: SUITES = paper challenge robustness
../entries/mobal.json: ABOUT = $(call untrained,The paper's planner: it learns which model fits and plans on quantized beliefs.,method)
../entries/pomcp.json ../entries/c-pomcp.json: SUITES = paper
../entries/pomcp.json: ABOUT = $(call untrained,Monte Carlo tree search over histories with a particle filter.,baselines)
../entries/c-pomcp.json: ABOUT = $(call untrained,POMCP with causal pruning of the actions.,baselines)
../entries/cardiff.json: SUITES = paper challenge robustness adversarial
../entries/mobal-plus.json: SUITES = paper challenge robustness adversarial networks
../entries/mobal-plus.json: FURTHER = --attacker attackers/mobal-plus-twice.npz --seed 7 --episodes 300
$(patsubst %,../entries/%.json,mobal mobal-plus pomcp c-pomcp): USES_MODEL = yes
../entries/cardiff-published.json: AGENT = --agent cardiff --option weights=$(PUBLISHED)
../entries/cardiff-published.json: SUITES = challenge
../entries/self-play-ppo.json: AGENT = $(call three_seeds,self-play-ppo,.npz)
../entries/self-play-ppo.json: SUITES = adversarial
../entries/ppo.json: SUITES = paper adversarial
../entries/decoy-react.json: SUITES = paper robustness adversarial networks
../entries/graph-ppo.json: AGENT = $(call three_seeds,graph-ppo,.npz)
../entries/graph-ppo.json: SUITES = challenge networks
../entries/graph-ppo.json: ABOUT = --description "PPO with the same weights for every host. It never trained on the official network." \
	--source "mobal-gym, docs/networks.md" --training-steps 12000000

# To make one again, run `make -B ../entries/NAME.json`.
../entries/%.json:
	$(foreach suite,$(SUITES),$(call play,$(suite)) &&) true
	$(if $(FURTHER),mobal bench --backend cyborg $(AGENT) $(FURTHER) --out run $(FLAGS))
	mobal entry run --name $* $(ABOUT) --uses-model $(or $(USES_MODEL),no) --out $@
	rm -r run

# `make add-to-NAME SUITE=paper` adds that board to an entry, and plays none of its other suites again.
add-to-%:
	$(call play,$(SUITE))
	mobal entry ../entries/$*.json run --out ../entries/$*.json
	rm -r run

# `make seeds-of-NAME` adds seeds 1 and 2 to the entry of a shipped policy. They have no weights for the paper's board.
ENDING = $(if $(filter cardiff,$*),,.npz)
seeds-of-%:
	for suite in $(if $(filter ppo,$*),,challenge robustness) adversarial; do \
		mobal bench --suite $$suite $(call seeds,$*,$(ENDING)) --out run $(FLAGS) || exit; \
	done
	mobal entry ../entries/$*.json run --group $* --out ../entries/$*.json
	rm -r run

# `make confirm-NAME` runs the agent of one of our entries again, and records that. Its fresh attackers stay in `rerun`.
# One that sets a worst cost is kept as attackers/NAME-RUN-confirmation.npz.
RERUN = --rerun $*
$(addprefix confirm-,cardiff ppo recurrent-ppo self-play-ppo graph-ppo): RERUN += \
	$(foreach seed,1 2,--rerun $* --option weights=policies/$*-$(seed)$(ENDING))
confirm-cardiff-published: RERUN = --rerun cardiff --option weights=$(PUBLISHED)
confirm-%:
	mobal verify ../entries/$*.json $(RERUN) --episodes 100 --confirm ../mobal_bench/confirmations --out rerun $(FLAGS)

# Its attacker is kept as attackers/mobal-plus-twice.npz.
attack-twice.txt:
	mobal attack --agent mobal-plus --budget 3600000 --seed 7 --out twice > $@

floors.txt:
	python measure_floors.py ../entries/mobal-plus.json 300 0 > $@

calibration.txt:
	python measure_calibration.py ../entries/mobal-plus.json 20 > $@

explain = mobal explain ../entries/mobal-plus.json --episodes 100 $(1)
explained.txt:
	($(call explain,--attacker meander --steps 100 --hide-attacker) && \
		$(call explain,--exploit-choice uniform) && $(call explain,--exploit-choice last)) > $@

reruns.txt:
	python measure_reruns.py ../entries/mobal-plus.json 1000 > $@

challenge-others.json:
	$(BENCH) --suite challenge --episodes 30 $(call agents,c-pomcp pomcp decoy-react react-restore sleep) > $@

robustness-others.json:
	$(BENCH) --suite robustness --episodes 30 $(call agents,c-pomcp pomcp react-restore sleep) > $@

SEEDS = $(call three_seeds,cardiff) $(foreach name,recurrent-ppo ppo self-play-ppo,$(call three_seeds,$(name),.npz))
seeds-%.json:
	$(BENCH) --suite $* --backend jax $(SEEDS) > $@

# It needs the server that docs/guides/language-model.md starts.
language-model.json:
	$(BENCH) --suite short --episodes 8 --agent llm --option url=http://127.0.0.1:8000/v1 --option concurrency=4 \
		--option model=HuggingFaceTB/SmolLM2-135M-Instruct --option request='{max_tokens=32}' --label SmolLM2-135M \
		$(call agents,decoy-react cardiff sleep) > $@

concurrency.txt:
	PYTHONPATH=../../tests python measure_concurrency.py > $@

pomdp-files.json:
	cd $(MODELS) && python $(CURDIR)/measure_files.py \
		$(addsuffix .pomdp,tiger.95 4x3.95 network hallway hallway2.reset rocksample_5_4 tag-avoid) > $(CURDIR)/$@

simulator-files.txt:
	python measure_simulators.py 200 0 $(foreach name,tiger.95 4x3.95 network paint.95,$(MODELS)/$(name).pomdp) > $@

simulator-no-likelihood.txt:
	python measure_simulators.py 200 0 $(MODELS)/tiger.95.pomdp $(MODELS)/4x3.95.pomdp --no-likelihood > $@

%.json:
	$(BENCH) --suite suites/$*.toml > $@

speed.txt:
	mobal speed --only envs --only agents > $@

speed-planner.txt speed-start.txt speed-episodes.txt speed-unseen.txt: speed-%.txt:
	mobal speed --only $* > $@
