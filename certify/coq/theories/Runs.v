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

Lemma decide_sound n m {A} (parts : builder A) test x w : decide n m parts test = true -> length x = n ->
  length w = m ->
  exists z a g, solves z g /\ test a g = true /\ (forall P, yields z parts P -> P a) /\
                map (value z) (map symbol (numbered 0 n)) = x /\ map (value z) (map symbol (numbered n m)) = w.
Proof.
  unfold decide. destruct (parts _) as [(a, g)|] eqn:run; [intros (sorted & tested)%both <- <- | easy].
  destruct (solution _ _ (fun i => nth (Nat.pred (Pos.to_nat i)) (x ++ w) 0) sorted) as (z & solved & inputs).
  exists z, a, g. do 2 (split; [easy|]). split; [intros P H; now apply (H _ _ _ run)|].
  assert (part : forall start l, (forall k, (k < length l)%nat -> z (Pos.of_succ_nat (start + k)) = nth k l 0) ->
                 map (value z) (map symbol (numbered start (length l))) = l).
  { intros start l. revert start. induction l as [|v l IH]; intros start H; [easy|].
    cbn [length numbered seq map]. f_equal.
    - rewrite value_symbol, <- (Nat.add_0_r start). apply (H 0%nat). simpl. lia.
    - apply IH. intros k small. rewrite Nat.add_succ_comm. apply (H (S k)). simpl. lia. }
  split; apply part; intros k small; rewrite inputs, SuccNat2Pos.pred_id by lia;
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
