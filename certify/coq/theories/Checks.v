(** * Builders that fail unless they can show something of the graph so far *)
Require Export Walks.

Notation nonpositive z := (Forall (fun p => value z p <= 0)).

Definition assumed_of : list fact -> list polynomial := excesses nought.
Definition is_inequality (f : fact) : bool := match f with Guard _ _ _ => false | _ => true end.

Lemma assumed_sound z facts : Forall (true_of z) facts -> nonpositive z (assumed_of facts).
Proof.
  intros H. apply Forall_flat_map. revert H. apply Forall_impl. intros [p|p|] H; constructor; auto.
  rewrite value_add, value_nought. simpl in H. lra.
Qed.

Lemma excesses_sound z facts : forallb is_inequality facts = true -> nonpositive z (excesses margin facts) ->
  Forall (true_of z) facts.
Proof.
  induction facts as [|[p|p|] facts IH]; try easy; intros H (first & ?)%Forall_cons_iff; constructor; auto.
  unfold margin in first. evaluate in first. simpl. lra.
Qed.

Lemma nonpositive_same z a b : map (value z) a = map (value z) b -> nonpositive z a <-> nonpositive z b.
Proof. intros H. rewrite <- !(Forall_map (value z) (fun v => v <= 0)). now rewrite H. Qed.

(** On the box, each is at most 0, one of the others, or a known quantity from which it differs only in inputs. *)
Definition follows (b : box) (known others ps : list polynomial) : builder unit := inspect (fun g =>
  let is_input i := negb (Map.mem i (nodes g)) in
  let close p k := match p, k with Horner i _ _, Horner j _ _ => Pos.eqb i j ||| is_input i | _, _ => true end
                   &&& all is_input (symbols (sub p k) []) in
  let under p k := never_positive 0 (sub p k) ||| passes (judge_of g [goal_of (AtMost (sub p k))]) b in
  require (all (fun p => if find (under p) (filter (close p) known ++ nought :: others) then true else false) ps)).

Lemma yields_follows z b known others ps : yields z (follows b known others ps) (fun _ =>
  inside z b -> nonpositive z known -> nonpositive z others -> nonpositive z ps).
Proof.
  apply yields_inspect. intros g. cbv zeta. build. revert H. apply all_sound. intros p.
  destruct (find _ _) as [k|] eqn:found; [intros _ | easy]. apply find_some in found as (listed & under).
  assert (value z k <= 0).
  { rewrite Forall_forall in *. apply in_app_or in listed as [(? & _)%filter_In|[<-|]]; auto. rewrite value_nought. lra.
    }
  enough (value z (sub p k) <= 0) by (rewrite value_sub in *; lra).
  destruct (never_positive _ _) eqn:constant; [exact (never_positive_sound _ _ _ constant)|].
  exact (goal_of_sound _ (AtMost _) (Forall_inv (judge_sound _ _ _ _ H0 H1 under))).
Qed.

Definition agreeing (styles : list style) (first : positive) (a b : list polynomial) : builder unit :=
  _ <- require (length a =? length b)%nat;;
  vanishing styles first symbol (listing (length a) (fun j => sub (nth j a nought) (nth j b nought))).

Lemma yields_agreeing z styles first a b :
  yields z (agreeing styles first a b) (fun _ => map (value z) a = map (value z) b).
Proof.
  unfold agreeing. build. apply Nat.eqb_eq in H0. apply (nth_ext _ _ 0 0); rewrite !map_length; [easy|]. intros j small.
  pose proof (Forall_listing _ _ _ (H (value_symbol z)) j small) as null. cbv beta in null.
  rewrite value_sub, !value_nth in null. lra.
Qed.

(** As [covered], but leaf by leaf. Shared models seldom settle a minimum, and the slopes of kinks would be too many
    cases. *)
Definition on_cover (root : box) (rows : list polynomial) (tree : list token) (goals : list goal) : builder unit :=
  inspect (fun g =>
    let judges := map (judge_of g) (goals :: map (fun row => [positive_goal (collect g row)]) rows) in
    require (on_tree tree root (every (fun leaf b =>
      match nth_error judges (row_of leaf) with Some j => retrying j retries b | None => false end)))).

Lemma yields_on_cover z root rows tree goals : yields z (on_cover root rows tree goals) (fun _ =>
  inside z root -> nonpositive z rows -> Forall (met z) goals).
Proof.
  apply yields_inspect. intros g. cbv zeta. apply (yields_weaken _ _ _ _ (yields_require z _)).
  intros _ ok solved within known.
  destruct (leaves_have_no_gap _ _ _ _ within ok) as (t & leaf & each & here).
  destruct (every_sound _ _ _ _ here each) as (b & there & passed).
  destruct (nth_error _ _) as [j|] eqn:found; [|easy].
  destruct (retrying_finds _ _ _ _ there passed) as (part & close & shown).
  apply nth_error_In, in_map_iff in found as (aim & <- & listed). apply (judge_sound z _ _ _ solved close) in shown.
  destruct listed as [<-|(row & <- & listed)%in_map_iff]; [easy|]. apply Forall_inv, Forall_inv in shown. cbn in shown.
  rewrite value_collect, Exact.real_zero in shown by easy. apply (proj1 (Forall_forall _ _) known) in listed. lra.
Qed.
#[global] Hint Resolve yields_follows yields_agreeing yields_on_cover : yields.

Definition bounding root rows tree (ps guards : list polynomial) : builder unit :=
  qs <- build_all collected ps;;
  on_cover root rows tree (map (fun p => goal_of (AtMost p)) (filter (fun p => negb (never_positive 0 p)) qs)
                           ++ map (fun p => Goal p [(Exact.zero, Within Inv)]) guards).

Lemma yields_bounding z root rows tree ps guards : yields z (bounding root rows tree ps guards) (fun _ =>
  inside z root -> nonpositive z rows -> nonpositive z ps /\ Forall (apart z) guards).
Proof.
  pose proof (yields_map z _ _ _ ps (yields_collected z)) as each. unfold bounding. build.
  destruct (proj1 (Forall_app _ _ _) (H H1 H2)) as (bounds & apart). rewrite Forall_map in bounds, apart. split.
  - apply (nonpositive_same _ _ _ H0). rewrite Forall_forall in *. intros p listed.
    destruct (never_positive 0 p) eqn:constant; [exact (never_positive_sound _ _ _ constant)|].
    apply (goal_of_sound _ (AtMost p)), bounds, filter_In. now rewrite constant.
  - revert apart. apply Forall_impl. intros p away%Forall_inv. cbn in away. rewrite Exact.real_zero in away. intros ?.
    lra.
Qed.
#[global] Hint Resolve yields_bounding : yields.

(** Inputs with their ends. A side that counts as cut often is halved last. *)
Definition boxed (cuts : N) : list (polynomial * (Exact.t * Exact.t)) -> box :=
  flat_map (fun '(p, (l, u)) => match p with
    | Horner i _ _ => if same p (symbol i) then [Side i l u (Range.of_exact l) (Range.of_exact u) cuts] else []
    | _ => []
    end).

Lemma inside_boxed z cuts sides : Forall (fun s => real (fst (snd s)) <= value z (fst s) <= real (snd (snd s))) sides ->
  inside z (boxed cuts sides).
Proof.
  intros H. apply Forall_flat_map. revert H. apply Forall_impl. intros ([|i a b], (l, u)); [easy|]. cbn [fst snd].
  destruct (same _ _) eqn:alone; [|easy]. rewrite (same_sound z _ _ alone), value_symbol. intros H.
  constructor; [exact (on_new_side z i l u H) | easy].
Qed.
