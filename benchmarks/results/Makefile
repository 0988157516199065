# The command behind each file here. Delete a file and run `make FILE` to measure it again.
# PUBLISHED is a folder with CardiffUni's checkpoints, named b_line.pth and meander.pth.
# MODELS is a folder with the public .pomdp files that the docs name.
# NETWORKS is a folder with the public scenario files that the docs name.
PUBLISHED ?= published
MODELS ?= models
NETWORKS ?= networks
BENCH = mobal bench --json $(FLAGS)
agents = $(addprefix --agent ,$(1))

.DELETE_ON_ERROR:
BY_RULES = paper b-line b-line-mobal-plus b-line-mobal b-line-published b-line-search \
	challenge challenge-published challenge-others challenge-search
all: $(foreach name,$(BY_RULES),$(name)-leaderboard.json $(name)-current.json) challenge-c-pomcp-current.json \
	challenge-mobal-plus.json challenge-recurrent-ppo.json challenge-mobal.json \
	robustness.json robustness-mobal-plus.json robustness-frozen.json robustness-others.json \
	networks.json networks-search.json green.json \
	pomdp-files.json $(patsubst suites/%.toml,%.json,$(wildcard suites/*.toml)) speed.txt speed-growth.txt speed-training.txt

challenge-mobal-plus.json challenge-recurrent-ppo.json: challenge-%.json:
	$(BENCH) --suite challenge --agent $* > $@

challenge-mobal.json:
	$(BENCH) --suite challenge --agent mobal --episodes 100 > $@

robustness.json:
	$(BENCH) --suite robustness $(call agents,recurrent-ppo ppo cardiff decoy-react) > $@

robustness-mobal-plus.json:
	$(BENCH) --suite robustness --agent mobal-plus > $@

robustness-frozen.json:
	$(BENCH) --suite robustness --agent mobal-plus --option learn=false > $@

robustness-others.json:
	$(BENCH) --suite robustness --episodes 30 $(call agents,mobal c-pomcp pomcp react-restore random sleep) > $@

networks.json:
	sh on_networks.sh $(NETWORKS) $(BENCH) --episodes 200 $(call agents,mobal-plus decoy-react react-restore) > $@

networks-search.json:
	sh on_networks.sh $(NETWORKS) $(BENCH) --episodes 50 $(call agents,c-pomcp pomcp) > $@

green.json:
	$(BENCH) --backend cyborg --green --episodes 300 --agent mobal-plus > $@

pomdp-files.json:
	cd $(MODELS) && python $(CURDIR)/measure_files.py *.pomdp > $(CURDIR)/$@

paper-%.json:
	$(BENCH) --suite paper --rules $* $(call agents,cardiff ppo c-pomcp pomcp decoy-react) > $@

b-line-mobal-plus-%.json:
	$(BENCH) --suite paper --rules $* --episodes 1000 --agent mobal-plus > $@

b-line-mobal-%.json:
	$(BENCH) --suite paper --rules $* --agent mobal > $@

b-line-published-%.json:
	$(BENCH) --suite paper --rules $* --scenario known --episodes 1000 --agent cardiff --option weights=$(PUBLISHED) > $@

b-line-search-%.json:
	$(BENCH) --suite paper --rules $* --scenario known --episodes 1000 --agent c-pomcp > $@

b-line-%.json:
	$(BENCH) --suite paper --rules $* --episodes 1000 $(call agents,cardiff ppo decoy-react) > $@

challenge-published-%.json:
	$(BENCH) --suite challenge --rules $* --agent cardiff --option weights=$(PUBLISHED) > $@

challenge-others-%.json:
	$(BENCH) --suite challenge --rules $* --episodes 100 $(call agents,ppo decoy-react react-restore) > $@

challenge-search-%.json:
	$(BENCH) --suite challenge --rules $* --episodes 30 $(call agents,c-pomcp pomcp random sleep) > $@

challenge-c-pomcp-%.json:
	$(BENCH) --suite challenge --rules $* --agent c-pomcp > $@

challenge-%.json:
	$(BENCH) --suite challenge --rules $* --agent cardiff > $@

%.json:
	$(BENCH) --suite suites/$*.toml > $@

# The second needs an environment with that version of JAX.
speed.txt speed-jax-0.12.txt:
	mobal speed --only envs --only agents > $@

speed-growth.txt:
	mobal speed --only networks --only training --only search > $@

speed-training.txt:
	mobal speed --only evaluation --only gymnax > $@
