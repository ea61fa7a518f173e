(** * Building a graph on some inputs, and testing what was built *)
Require Export Syntax.

Definition numbered (start n : nat) : list positive := map Pos.of_succ_nat (seq start n).

(** The graph starts with no node, after two groups of n and m inputs. *)
Definition decide (n m : nat) {A} (parts : builder A) (test : A -> graph -> bool) : bool :=
  let first := Pos.of_succ_nat (n + m) in
  match parts (Graph (Map.empty _) (Map.empty _) first) with
  | Some (a, g) => ordered first g &&& test a g
  | None => false
  end.

Lemma decide_solves n m {A} (parts : builder A) test : decide n m parts test = true ->
  exists a g (Z : (nat -> R) -> positive -> R), test a g = true /\ forall y,
    solves (Z y) g /\ (forall P, yields (Z y) parts P -> P a) /\ forall j, (j < n + m)%nat ->
      Z y (Pos.of_succ_nat j) = y j.
Proof.
  unfold decide. destruct (parts _) as [(a, g)|] eqn:run; [intros (sorted & tested)%both | easy].
  exists a, g, (fun y => proj1_sig (solution _ _ (fun i => y (Nat.pred (Pos.to_nat i))) sorted)). split; [easy|].
  intros y. destruct (solution _ _ _ _) as (z & solved & inputs). cbn [proj1_sig]. split; [easy|].
  split; [intros P H; now apply (H _ _ _ run) | intros j small; now rewrite inputs, SuccNat2Pos.pred_id by lia].
Qed.

Lemma decide_sound n m {A} (parts : builder A) test x w : decide n m parts test = true -> length x = n ->
  length w = m ->
  exists z a g, solves z g /\ test a g = true /\ (forall P, yields z parts P -> P a) /\
                map (value z) (map symbol (numbered 0 n)) = x /\ map (value z) (map symbol (numbered n m)) = w.
Proof.
  intros (a & g & Z & tested & family)%decide_solves <- <-.
  destruct (family (fun j => nth j (x ++ w) 0)) as (solved & result & inputs). set (z := Z _) in *.
  exists z, a, g. do 3 (split; [easy|]).
  assert (part : forall start l, (forall k, (k < length l)%nat -> z (Pos.of_succ_nat (start + k)) = nth k l 0) ->
                 map (value z) (map symbol (numbered start (length l))) = l).
  { intros start l. revert start. induction l as [|v l IH]; intros start H; [easy|].
    cbn [length numbered seq map]. f_equal.
    - rewrite value_symbol, <- (Nat.add_0_r start). apply (H 0%nat). simpl. lia.
    - apply IH. intros k small. rewrite Nat.add_succ_comm. apply (H (S k)). simpl. lia. }
  split; apply part; intros k small; rewrite inputs by lia;
    [now apply app_nth1 | apply app_nth2_plus].
Qed.

(** Facts that are assumed, facts that a script must show from them, and a further test. *)
Record run := Run { premises : list fact; conclusions : list fact; well_formed : bool }.

Definition entails (n m : nat) (parts : builder run) (proof : script) : bool :=
  let inputs := numbered 0 n in
  decide n m parts (fun r g => well_formed r &&&
    proves g inputs (map symbol inputs) (premises r) (conclusions r) proof).

Definition concludes (z : positive -> R) (G : Prop) (r : run) : Prop :=
  well_formed r = true -> (Forall (true_of z) (premises r) -> Forall (true_of z) (conclusions r)) -> G.

Lemma entails_sound n m parts proof x w (G : Prop) : entails n m parts proof = true -> length x = n -> length w = m ->
  (forall z, map (value z) (map symbol (numbered 0 n)) = x -> map (value z) (map symbol (numbered n m)) = w ->
             yields z parts (concludes z G)) -> G.
Proof.
  intros H X W built. destruct (decide_sound _ _ _ _ x w H X W) as (z & r & g & ? & (? & ?)%both & result & ? & ?).
  apply (result (concludes z G)); eauto using proves_sound.
Qed.

(** The same, with quantities of its own for the script. *)
Record obligations := Obligations { quantities : list polynomial; assumed : list fact; shown : list fact }.

Definition discharges (inputs : list positive) (proof : script) (o : obligations) (g : graph) : bool :=
  proves g inputs (quantities o) (assumed o) (shown o) proof.
Definition obliged (n m : nat) (parts : builder obligations) (proof : script) : bool :=
  decide n m parts (discharges (numbered 0 (n + m)) proof).

Lemma obliged_sound n m parts proof x w (G : Prop) : obliged n m parts proof = true -> length x = n -> length w = m ->
  (forall z, map (value z) (map symbol (numbered 0 n)) = x -> map (value z) (map symbol (numbered n m)) = w ->
             yields z parts (fun o => (Forall (true_of z) (assumed o) -> Forall (true_of z) (shown o)) -> G)) -> G.
Proof.
  intros H X W built. destruct (decide_sound _ _ _ _ x w H X W) as (z & o & g & solved & ok & result & at_x & at_w).
  apply (result _ (built z at_x at_w)), (proves_sound _ _ _ _ _ _ _ ok solved).
Qed.

Definition collected (p : polynomial) : builder polynomial := fun g => Some (collect g p, g).

Lemma yields_collected z p : yields z (collected p) (fun q => value z q = value z p).
Proof. intros g q h [= <- <-] solved. auto using value_collect. Qed.
#[global] Hint Resolve yields_collected : yields.

Fixpoint all_same (a b : list polynomial) : bool :=
  match a, b with [], [] => true | p :: a, q :: b => same p q &&& all_same a b | _, _ => false end.

(** A change of coordinates reaches every point. *)
Definition undoes (n : nat) (back forth : block) : bool :=
  let xs := map symbol (numbered 0 n) in
  decide n 0 (y <- built_values [xs] forth;; x <- built_values [y] back;;
    build_all collected x) (fun x _ => all_same x xs).

Lemma undoes_sound n back forth x : undoes n back forth = true -> length x = n -> values [values [x] forth] back = x.
Proof.
  intros H X. destruct (decide_sound _ _ _ _ x [] H X eq_refl) as (z & a & g & _ & alike & result & at_x & _).
  transitivity (map (value z) a).
  - pattern a. apply result. pose proof (fun l => yields_map z _ _ _ l (yields_collected z)). build.
    cbn [map] in *. congruence.
  - rewrite <- at_x. revert alike. generalize (map symbol (numbered 0 n)). clear.
    induction a as [|p a IH]; intros [|q b]; try easy. intros (first%(same_sound z) & rest%IH)%both. cbn [map].
    congruence.
Qed.
