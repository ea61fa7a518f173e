(** * The rule `contraction`: the script of the main claim may assume how f grows on some balls that hold the core *)
Require Export Growth Certificate.

Section Balls.
  Context (Q : system) (C : certificate).
  Let xs := map symbol (numbered 0 (states Q)).

  Definition built_within (E : growth) : builder run :=
    now <- built_core Q C xs;; region <- built_region E xs;;
    done (Run (snd now) (map AtMost region) (length (lows E) =? states Q)%nat).

  Fixpoint built_bounds (balls : list (growth * script)) (x : list polynomial) : builder (list fact) :=
    match balls with
    | [] => done []
    | (E, _) :: balls => p <- built_bound Q E x;; others <- built_bounds balls x;; done (AtMost p :: others)
    end.

  Definition contraction_accepted (balls : list (growth * script)) : bool :=
    all (fun ball => entails (states Q) 0 (built_within (fst ball)) (snd ball) &&& growth_accepted Q (fst ball)) balls
    &&& accepted_with Q C (built_bounds balls).

  Lemma core_within E proof x : entails (states Q) 0 (built_within E) proof = true -> core Q C x ->
    length x = length (lows E) /\ in_region E (vec x).
  Proof.
    intros H here. apply (entails_sound _ _ _ _ x [] _ H (proj1 here) eq_refl). intros z at_x _. fold xs in at_x.
    pose proof (yields_core Q C z xs) as built. unfold built_within. build. clear built.
    intros ->%Nat.eqb_eq shown. cbn [premises conclusions] in shown. rewrite Forall_map, at_x in *.
    split; [apply here|]. apply H0, shown, H1; [apply inputs_counted | easy].
  Qed.

  Theorem contraction_sound balls : contraction_accepted balls = true -> proved Q C.
  Proof.
    intros (each & main)%both. revert main. apply accepted_with_sound. intros z x.
    induction balls as [|(E, proof) balls IH]; cbn [built_bounds]; [now build|].
    apply both in each as ((within & grows)%both & others%IH). pose proof (yields_bound Q E z x grows) as bound.
    build. destruct (core_within _ _ _ within H1). constructor; [now apply H0 | auto].
  Qed.
End Balls.
